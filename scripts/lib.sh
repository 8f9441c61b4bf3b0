# Shared by the scripts beside it. It changes to the root of the checkout.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

case $(uname) in
Darwin) cache=$HOME/Library/Caches/hybridproxy ;;
*) cache=${XDG_CACHE_HOME:-$HOME/.cache}/hybridproxy ;;
esac

fail() {
	echo "${0##*/}: $*" >&2
	exit 1
}

has() { command -v "$1" >/dev/null; }

# Succeeds if we may install with apt, and refreshes its lists the first time.
apt_ready() {
	[[ $EUID == 0 ]] && has apt-get || return 1
	[[ ${apt_updated:-} ]] || apt-get update -qq >&2 || return 1
	apt_updated=1
}

apt_install() {
	DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@" >&2
}

# need WHAT DEBIAN_PACKAGE MACOS_COMMAND CHECK... installs WHAT unless CHECK succeeds, or says how to.
need() {
	local what=$1 package=$2 on_macos=$3
	shift 3
	"$@" &>/dev/null && return
	apt_ready && apt_install "$package" && "$@" &>/dev/null && return
	fail "$what is missing; install it with 'sudo apt install $package' or '$on_macos'"
}

need_compilers() {
	has go || fail "Go is missing; install Go $(sed -n 's/^go //p' go.mod) or later"
	need "a C and C++ compiler" build-essential "xcode-select --install" has c++
}

need_python() {
	need "Python 3.11 or later, with venv" python3-venv "brew install python" \
		python3 -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))'
}

has_postgres_clients() {
	local dir
	for dir in /usr/lib/postgresql/*/bin /usr/pgsql-*/bin /opt/homebrew/opt/postgresql*/bin /usr/local/opt/postgresql*/bin; do
		[[ -x $dir/pgbench && -x $dir/psql ]] && return
	done
	pgbench --version && psql --version
}

# Not every release of Debian has it. Where none turns up, the services say what to install.
offer_java() {
	grep -qsE '^JAVA_VERSION="(2[5-9]|[3-9][0-9])' "${JAVA_HOME:-}/release" /usr/lib/jvm/*/release && return
	if apt_ready && apt-cache show openjdk-25-jdk-headless &>/dev/null; then
		apt_install openjdk-25-jdk-headless
	fi
}

# Some tests have Postgres write its messages in another language.
german_locale() { grep -qiE '^de_DE\.utf-?8$' <<<"$(locale -a)" || localedef -i de_DE -f UTF-8 de_DE.UTF-8; }

has_pgbouncer() { has pgbouncer || [[ -x /usr/sbin/pgbouncer ]]; }

# What the tests and the benchmarks both need.
need_services() {
	need_compilers
	need_python
	need "Postgres, with psql and pgbench" postgresql "brew install postgresql@17" has_postgres_clients
	need PgBouncer pgbouncer "brew install pgbouncer" has_pgbouncer
	need curl curl "brew install curl" has curl
	offer_java
	need Maven maven "brew install maven" has mvn
}
