"""The matgas format of GasModels.jl."""
