# SHIM
from ..io.shipped import carry_recipes as carry_recipes
from ..io.shipped import find_recipe as find_recipe
from ..io.shipped import shipped_curves as shipped_curves
from ..io.shipped import shipped_folder as shipped_folder
