"""What the campaign earned: the queries that feed `cfo.evidence.estimators`."""
