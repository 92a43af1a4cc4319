"""From a study's file to its cells, units and tasks."""
