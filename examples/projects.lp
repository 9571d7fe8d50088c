\ Invented: which projects to fund. The objective holds their mean returns.
Maximize
 return: 52 wind + 31 solar + 24 battery + 35 grid + 30 heat + 21 meters + 27 insulation + 56 offshore
Subject To
 budget: 30 wind + 26 solar + 18 battery + 28 grid + 24 heat + 17 meters + 22 insulation + 31 offshore <= 100
 one_wind_farm: wind + offshore <= 1
 offshore_needs_grid: offshore - grid <= 0
Binary
 wind solar battery grid heat meters insulation offshore
End
