package signature

// IdentifyErased is Identify for the signatures that every release erases when a
// disk joins an array. One of these on a member is newer than its membership.
func IdentifyErased(head, tail []byte, tailOffset, size int64) string {
	return Identify(head, tail, tailOffset, size)
}
