"""From the fitted model to action values, plans and the playbook."""
