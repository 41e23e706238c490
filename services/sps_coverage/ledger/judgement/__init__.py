"""How the plans in force and the candidates stand, given all that has been reported."""
