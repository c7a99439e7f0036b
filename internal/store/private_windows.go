package store

import (
	"path/filepath"

	"golang.org/x/sys/windows"
)

// makePrivate covers the peer's whole folder. Windows ignores the modes of files,
// and gives each the access list of its folder instead.
func makePrivate(dir string) error {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return err
	}
	// Full access, handed down to files and folders, for this user and for the two
	// that stand for root: the system and its administrators.
	descriptor, err := windows.SecurityDescriptorFromString(
		"D:P(A;OICI;FA;;;" + user.User.Sid.String() + ")(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)")
	if err != nil {
		return err
	}
	list, _, err := descriptor.DACL()
	if err != nil {
		return err
	}
	// A protected list inherits nothing. The store may be a link to somewhere else.
	const protected = windows.DACL_SECURITY_INFORMATION | windows.PROTECTED_DACL_SECURITY_INFORMATION
	for _, folder := range []string{dir, filepath.Join(dir, subfolder)} {
		path, err := canonical(folder)
		if err != nil {
			return err
		}
		if err := windows.SetNamedSecurityInfo(path, windows.SE_FILE_OBJECT, protected, nil, nil, list, nil); err != nil {
			return err
		}
	}
	return nil
}
