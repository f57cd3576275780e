"""A study: several runs on one map, which differ in some settings, and the report that compares them."""
