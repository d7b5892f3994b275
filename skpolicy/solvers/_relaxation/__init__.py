"""The linear relaxation, solved through the thin band of units near its threshold."""
