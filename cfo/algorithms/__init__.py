"""The lab's learners, one to a file. `learning/` and `pooling/` hold what several of them share."""
