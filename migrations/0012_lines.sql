-- The address of a run's pull request, or else its branch. Empty if it has neither, or has a pull request's number.
-- Null in a run that has not been written since this column was added.
ALTER TABLE runs ADD COLUMN line TEXT;
