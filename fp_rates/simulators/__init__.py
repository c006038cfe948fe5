"""Time integration of the reduced models, the Fokker-Planck equation and the spiking network."""
