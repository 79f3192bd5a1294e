package pool

// Class is a class of demand. Each has its own segment of the pool and of the disk tier.
type Class uint8

// Classes is the number of classes.
const Classes = 32
