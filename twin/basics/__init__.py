"""What every other part of the twin builds on: types of arrays, lengths of time, and parallel tasks."""
