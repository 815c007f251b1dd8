"""A grid from the Core Static Grid Model, the workbook that the operators publish through JAO."""
