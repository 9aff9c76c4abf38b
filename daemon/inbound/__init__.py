"""Pure rules that sort received mail."""
