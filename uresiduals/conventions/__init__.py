"""What all three packages do alike: errors, records, seeds, parallel work and validation."""
