"""The network, its coupling, its cycles, and the one definition of the model."""
