package wire

import (
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/hybridproxy/hybridproxy/internal/pgerr"
)

const (
	raiseException = "P0001"
	syntaxError    = "42601"
)

// refuse gives the client an error of the proxy's. Postgres raises one that stands in for it, so that the transaction
// and the pipeline fail as they would with any other. It returns ErrAborted.
func (s *Session) refuse(refusal *pgerr.Error) error {
	const raise = "DO $$BEGIN RAISE 'hybridproxy has refused a statement'; END$$"
	if err := s.call(Call{SQL: raise}, executeOwn, &request{refusal: refusal}); err != nil {
		return err
	}
	return ErrAborted
}

// standsIn reports whether an error that comes of refusing a statement says less than the refusal does.
func (r *request) standsIn(failure *pgproto3.ErrorResponse) bool {
	// Several statements cannot be prepared, and a later one of a string may no longer read as it did in the string.
	ofSplitting := failure.Code == syntaxError && (failure.Routine == "exec_parse_message" || r.offset > 0)
	return failure.Code == raiseException || failure.Code == pgerr.StatementTooComplex || ofSplitting
}

func errorResponse(severity string, err *pgerr.Error) *pgproto3.ErrorResponse {
	return &pgproto3.ErrorResponse{
		Severity: severity, SeverityUnlocalized: severity, Code: err.Code, Message: err.Message, Detail: err.Detail, Hint: err.Hint,
	}
}
