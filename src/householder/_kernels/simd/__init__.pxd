"""The pack type: one number for each SIMD lane."""
