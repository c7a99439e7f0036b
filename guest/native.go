//go:build !wasip1

package guest

func kind() string { return "" }
