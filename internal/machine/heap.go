package machine

// headroom is never touched, so it takes addresses and no memory.
var headroom []byte

// CollectLater lets the heap grow by 32 MB more between collections. Go starts at 4 MB, and so would
// spend a quarter of a small fit on collecting. Only a program's main function should call it.
func CollectLater() {
	if headroom == nil {
		headroom = make([]byte, 32<<20)
	}
}
