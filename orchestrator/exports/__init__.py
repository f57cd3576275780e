"""Write a run's plans in other tools' formats, in constant memory, or one plan as a table or as shapes."""
