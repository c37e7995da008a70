"""What people type: understood where it can be, explained where it cannot, and never ignored."""
