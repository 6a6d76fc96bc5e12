* quadlin notes 1
* quadlin name [0%2C%22a%20b%22]
* quadlin name [1%2C[%22c%22%2C2]]
* quadlin name [2%2C7]
NAME          quadlin
OBJSENSE
    MAX
ROWS
 N  obj
 G  r0
 L  r1
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    v0        obj       3
    v0        r0        0.1
    v0        r1        0.1
    v1        obj       2
    v1        r0        0.2
    v1        r1        0.2
    v2        obj       -1
    v2        r0        0.3
    v2        r1        0.3
    MARKER    'MARKER'                 'INTEND'
RHS
    rhs       obj       -2.5
    rhs       r0        0.1
    rhs       r1        0.3
BOUNDS
 UP bnd       v0        1
 UP bnd       v1        1
 UP bnd       v2        1
QUADOBJ
    v0        v1        -4
    v1        v2        5.5
ENDATA
