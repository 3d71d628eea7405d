"""Works out what each fault costs the customers, within the limits of the grid."""
