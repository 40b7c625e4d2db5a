"""The method for a convex quadratic objective: one QP, if there is nothing to branch on."""
