package kit

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/manyhands-mpc/manyhands/internal/testenv"
)

func openTerminal(t *testing.T) (keyboard, terminal *os.File) {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skip("no pseudo-terminals: ", err)
	}
	t.Cleanup(func() { keyboard.Close() })
	number, err := unix.IoctlGetInt(int(keyboard.Fd()), unix.TIOCGPTN)
	if err := errors.Join(err, unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)); err != nil {
		t.Fatal(err)
	}
	if terminal, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0); err != nil {
		t.Fatal(err)
	}
	return keyboard, terminal
}

func echoes(keyboard *os.File) bool {
	state, err := unix.IoctlGetTermios(int(keyboard.Fd()), unix.TCGETS)
	return err == nil && state.Lflag&unix.ECHO != 0
}

// endAbandonedRead ends the read that an interrupted prompt leaves behind, and
// waits for its last act, which is to turn the echo on. Left running, it would
// do that to whichever terminal gets its descriptor's number next.
func endAbandonedRead(t *testing.T, keyboard *os.File) {
	t.Helper()
	state, err := unix.IoctlGetTermios(int(keyboard.Fd()), unix.TCGETS)
	if err != nil {
		t.Fatal(err)
	}
	state.Lflag &^= unix.ECHO
	if err := unix.IoctlSetTermios(int(keyboard.Fd()), unix.TCSETS, state); err != nil {
		t.Fatal(err)
	}
	fmt.Fprintln(keyboard)
	testenv.Eventually(t, func() error {
		if !echoes(keyboard) {
			return errors.New("the abandoned read has not ended")
		}
		return nil
	})
}

func TestPrompt(t *testing.T) {
	for typed, want := range map[string]string{
		"hunter2\nhunter2\n": "working [============            ]  50%\r\x1b[Klength=7",
		"hunter2\nhunter3\n": "the two entries differ",
		"\n":                 "the passphrase is empty",
		"":                   "interrupted",
	} {
		keyboard, terminal := openTerminal(t)
		root := testRoot()
		root.SetIn(terminal)
		root.SetOut(terminal)
		root.SetErr(terminal)
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan int)
		go func() { done <- Execute(ctx, root, []string{"node", "backup", "--out=x"}) }()
		testenv.Eventually(t, func() error {
			if echoes(keyboard) {
				return errors.New("the terminal echoes")
			}
			return nil
		})
		if fmt.Fprint(keyboard, typed); typed == "" {
			cancel()
		}
		<-done
		cancel()
		if !echoes(keyboard) {
			t.Errorf("%q left the echo off", typed)
		}
		if typed == "" {
			endAbandonedRead(t, keyboard)
		}
		terminal.Close()
		if screen, _ := io.ReadAll(keyboard); !strings.Contains(string(screen), want) {
			t.Errorf("%q showed %q", typed, screen)
		}
	}
}
