"""The tests of a point that the gate bases its verdicts on."""
