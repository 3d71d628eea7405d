"""Works out the wiring, loops and trees that follow from a net's connections, without a power flow."""
