"""What advice needs of a model of several stocks, regions or seasons. Targets, paths and results are as for one."""
