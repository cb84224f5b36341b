package proc

import (
	"os/exec"
	"syscall"
)

// dieWithParent covers the ways of ending a test that run no clean-up, such as its timeout.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
