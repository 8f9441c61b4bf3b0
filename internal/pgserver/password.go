package pgserver

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"
)

//go:embed set_password.sql
var setPasswordSQL string

// keptPassword reads the password in a file, and generates it the first time.
func keptPassword(path string) (string, error) {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	password := strings.TrimSpace(string(text))
	if password == "" {
		password = rand.Text()
		if err := os.WriteFile(path, []byte(password+"\n"), 0o600); err != nil {
			return "", err
		}
	}
	return password, os.Chmod(path, 0o600)
}

// setPassword uses single-user mode, which needs no earlier password and opens no port.
func (c *cluster) setPassword(ctx context.Context, password string) error {
	if !utf8.ValidString(password) || strings.ContainsRune(password, 0) {
		return errors.New("the password is not UTF-8 text; choose another")
	}
	var escaped strings.Builder
	for _, b := range []byte(password) {
		fmt.Fprintf(&escaped, `\x%02x`, b)
	}
	cmd := c.postgres([]string{"--single"}, "exit_on_error=on", "default_transaction_read_only=off",
		// The statement must stay out of the log.
		"log_statement=none", "log_min_error_statement=panic", "log_min_duration_statement=-1")
	cmd.Args = append(cmd.Args, "postgres")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(setPasswordSQL, escaped.String()))
	return c.run(ctx, cmd)
}
