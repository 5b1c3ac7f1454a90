"""The model of people behind `personal` and `plan`: features, fit and planner. It lists no states."""
