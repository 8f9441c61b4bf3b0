package clients

import (
	"path/filepath"
	"testing"

	"github.com/hybridproxy/hybridproxy/internal/testenv"
)

// python returns a Python that has the clients, and puts our programs on its path.
func (s *stage) python() string {
	s.env = append(s.env, "PYTHONPATH="+testdata("python"))
	return filepath.Join(testenv.Python(s.t, testdata("python/requirements.txt")), "python")
}

func TestDjango(t *testing.T) {
	t.Parallel()
	transcript := compare(t, func(s *stage) { s.run(s.python(), "-m", "with_django") })
	requireMentions(t, transcript, append(constraintErrors, "Applying admin.0001_initial... OK", "class LibraryBook", "Installed ")...)
}

func TestSQLAlchemy(t *testing.T) {
	t.Parallel()
	for _, driver := range []string{"psycopg", "asyncpg"} {
		t.Run(driver, func(t *testing.T) {
			t.Parallel()
			transcript := compare(t, func(s *stage) { s.run(s.python(), "-m", "with_sqlalchemy", driver) })
			requireMentions(t, transcript, append(constraintErrors, "differences from the models: []")...)
		})
	}
}

func TestGORM(t *testing.T) {
	t.Parallel()
	program := testenv.GoProgram(t, testdata("gorm"))
	requireMentions(t, compare(t, func(s *stage) { s.run(program) }), constraintErrors...)
}

func TestSequelize(t *testing.T) {
	t.Parallel()
	modules := testenv.NodeModules(t, testdata("sequelize"))
	transcript := compare(t, func(s *stage) {
		s.env = append(s.env, "NODE_PATH="+modules)
		s.run("node", testdata("sequelize/library.js"))
	})
	requireMentions(t, transcript, constraintErrors...)
}

func TestHibernate(t *testing.T) {
	t.Parallel()
	requireMentions(t, compare(t, func(s *stage) { s.runJava("Library") }), constraintErrors...)
}

func (s *stage) runJava(class string) {
	java, classPath := testenv.Java(s.t, testdata("jdbc"))
	s.run(java, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dstdout.encoding=UTF-8", "-cp", classPath, class)
}
