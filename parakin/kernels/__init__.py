"""The collision kernel omega as mathematics. Knows no grid."""
