"""Every use of Pyomo's private attributes. Check this folder against each new Pyomo release."""
