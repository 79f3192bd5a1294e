package prefetch

// File is the engine's state for one inode.
type File struct{}
