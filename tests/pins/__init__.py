"""What release 1.0 did, which every later release must do too. record.py says how it was recorded."""
