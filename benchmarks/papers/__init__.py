"""The five papers' networks and claims, on IBSR18. The weights must not be shipped."""
