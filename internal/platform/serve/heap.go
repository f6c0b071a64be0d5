package serve

import "runtime"

const heapFloor = 16 << 20

// RaiseHeapFloor spaces out garbage collections until release is called. A server
// that keeps little and allocates fast otherwise collects every few megabytes.
// A higher GOGC would do that too, but would also multiply a heap that is large.
func RaiseHeapFloor() (release func()) {
	floor := make([]byte, heapFloor) // never touched, so only counted
	return func() { runtime.KeepAlive(floor) }
}
