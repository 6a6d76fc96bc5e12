\ Open some of three plants, and supply two towns from them. Plants that are near each other share staff.
Minimize
 cost: 50 north + 40 east + 45 south
   + 2 north_a + 4 north_b + 3 east_a + 3.5 east_b + 5 south_a + 1.5 south_b
   + [ - 30 north * east + 20 north * south - 10 east * south ] / 2
Subject To
 town_a: north_a + east_a + south_a = 20
 town_b: north_b + east_b + south_b = 12.5
 north_capacity: north_a + north_b - 18 north <= 0
 east_capacity: east_a + east_b - 15 east <= 0
 south_capacity: south_a + south_b - 25 south <= 0
 south_minimum: south = 1 -> south_a + south_b >= 15
Binaries
 north east south
End
