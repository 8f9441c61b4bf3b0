// Package pgerr is the one error type that reaches clients. It imports nothing from this module.
package pgerr

import (
	"errors"
	"fmt"
)

// The SQLSTATEs that the proxy raises itself.
const (
	FeatureNotSupported   = "0A000"
	ConnectionFailure     = "08006"
	ProtocolViolation     = "08P01"
	CardinalityViolation  = "21000"
	NumericOutOfRange     = "22003"
	DivisionByZero        = "22012"
	InvalidParameterValue = "22023"
	InvalidAuthorization  = "28000"
	SerializationFailure  = "40001"
	TooManyConnections    = "53300"
	ProgramLimitExceeded  = "54000"
	StatementTooComplex   = "54001"
	QueryCanceled         = "57014"
	AdminShutdown         = "57P01"
	SystemError           = "58000"
)

// An Error carries a SQLSTATE, and what the client needs to act on it.
type Error struct {
	Code    string
	Message string
	Detail  string
	Hint    string
}

// New returns an error with that SQLSTATE.
func New(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// Unsupported returns a refusal. Give it a hint that names the way round.
func Unsupported(format string, args ...any) *Error {
	return New(FeatureNotSupported, format, args...)
}

// From returns the Error inside err. Any other error is a fault of something outside Postgres.
func From(err error) *Error {
	if chosen, ok := errors.AsType[*Error](err); ok {
		return chosen
	}
	return New(SystemError, "%v", err)
}

// WithDetail sets the detail, and returns e.
func (e *Error) WithDetail(format string, args ...any) *Error {
	e.Detail = fmt.Sprintf(format, args...)
	return e
}

// WithHint sets the hint, and returns e.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return e
}

func (e *Error) Error() string { return e.Message }
