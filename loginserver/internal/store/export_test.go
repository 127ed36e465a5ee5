package store

// Tables is what a backup copies.
var Tables = tables
