"""These modules use the fitted model to value emails, plan for each person and write a playbook."""
