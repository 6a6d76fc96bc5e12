\ quadlin notes 1
\ quadlin name [0%2C%22a%20b%22]
\ quadlin name [1%2C[%22c%22%2C2]]
\ quadlin name [2%2C7]
Maximize
 obj:
  + 3 v0 + 2 v1
  - 1 v2
  + 2.5 Constant
  + [
  - 8 v0 * v1 + 11 v1 * v2
  ] / 2
Subject To
 r0:
  + 0.1 v0 + 0.2 v1
  + 0.3 v2
  >= 0.1
 r1:
  + 0.1 v0 + 0.2 v1
  + 0.3 v2
  <= 0.3
Bounds
 Constant = 1
Binaries
 v0
 v1
 v2
End
