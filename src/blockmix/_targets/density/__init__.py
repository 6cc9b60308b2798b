"""Block averaging for targets that are known only by an unnormalised log density."""
