"""Block averaging on {0,1}^d, for targets known only by an unnormalised log density."""
