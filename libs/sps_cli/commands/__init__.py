"""One module for each command. They import numpy and astropy only when they run."""
