"""`ems plan`: choosing a plant from menus of sizes, by MILP."""
