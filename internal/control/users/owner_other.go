//go:build !unix

package users

import "os"

func keepOwner(*os.File, os.FileInfo) {}
