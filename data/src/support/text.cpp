#include "data/support/text.hpp"

#include <fmt/core.h>
#include <iconv.h>
#include <unicode/ucsdet.h>
#include <utf8proc.h>

#include <algorithm>
#include <cctype>
#include <charconv>
#include <cmath>
#include <numeric>

#include "data/support/files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// UTF-8, unless ICU is sure of another form of Unicode. Its guess at a legacy code page isn't
/// taken.
std::string encoding_of(std::string_view bytes) {
  constexpr int kSure = 50;
  UErrorCode status = U_ZERO_ERROR;
  const icu::LocalUCharsetDetectorPointer detector(ucsdet_open(&status));
  const std::string_view start = bytes.substr(0, 1024);
  ucsdet_setText(detector.getAlias(), start.data(), static_cast<int>(start.size()), &status);
  const UCharsetMatch* match = ucsdet_detect(detector.getAlias(), &status);
  const bool sure = match != nullptr && ucsdet_getConfidence(match, &status) >= kSure;
  const std::string name = sure ? ucsdet_getName(match, &status) : "";
  return name.starts_with("UTF-") ? name : "UTF-8";
}

std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    std::size_t diagonal = row[0]++;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      const std::size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

std::optional<double> parse_decimal(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) {
    text.remove_prefix(1);
  }
  double value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size() || !std::isfinite(value)) {
    return std::nullopt;
  }
  return value;
}

/// Whether a character steers a terminal, ends a line, or reverses the text after it.
bool is_control(utf8proc_int32_t code) {
  return code < 0x20 || (code >= 0x7f && code <= 0x9f) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

/// How many bytes at the start are UTF-8 other than NUL.
std::size_t valid_length(std::string_view text) {
  std::size_t length = 0;
  for (utf8proc_int32_t code = 0; length < text.size();) {
    const std::string_view rest = text.substr(length);
    const utf8proc_ssize_t size = utf8proc_iterate(
        reinterpret_cast<const utf8proc_uint8_t*>(rest.data()), std::ssize(rest), &code);
    if (size < 0 || code == 0) {
      break;
    }
    length += size;
  }
  return length;
}

}  // namespace

std::string read_text(const std::filesystem::path& path, std::size_t limit) {
  std::string bytes = read_file(path, limit);
  std::string decoded(2 * bytes.size(), '\0');
  char* input = bytes.data();
  char* output = decoded.data();
  std::size_t input_left = bytes.size();
  std::size_t output_left = decoded.size();
  iconv_t converter = iconv_open("UTF-8", encoding_of(bytes).c_str());
  iconv(converter, &input, &input_left, &output, &output_left);
  iconv_close(converter);
  decoded.resize(decoded.size() - output_left);

  std::string text;
  for (std::size_t i = decoded.starts_with("\xef\xbb\xbf") ? 3 : 0; i < decoded.size(); ++i) {
    if (decoded[i] != '\r') {
      text += decoded[i];
    } else if (decoded[i + 1] != '\n' && decoded[i + 1] != '\r') {
      text += '\n';
    }
  }
  // iconv lets through NUL and code points beyond Unicode's range, so those are checked here.
  const std::size_t valid = valid_length(text);
  if (input_left > 0 || valid < text.size()) {
    text.resize(valid);
    throw InputError(fmt::format("{}:{}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.",
                                 path.string(), 1 + std::count(text.begin(), text.end(), '\n')));
  }
  // Some DOS programs end a file with Ctrl-Z.
  if (text.ends_with('\x1a')) {
    text.pop_back();
  }
  return text;
}

std::string trim(std::string_view text) {
  std::size_t before = 0;
  while (before != text.size()) {
    before = text.size();
    for (const std::string_view blank : {" ", "\t", "\n", "\xc2\xa0"}) {
      text.remove_prefix(text.starts_with(blank) ? blank.size() : 0);
      text.remove_suffix(text.ends_with(blank) ? blank.size() : 0);
    }
  }
  return std::string(text);
}

std::string lowercase(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    letter = static_cast<char>(std::tolower(static_cast<unsigned char>(letter)));
  }
  return lower;
}

std::vector<std::string> split(std::string_view text, std::string_view separator) {
  std::vector<std::string> pieces;
  for (std::size_t start = 0; !text.empty() && start <= text.size();) {
    const std::size_t end = std::min(text.find(separator, start), text.size());
    pieces.push_back(trim(text.substr(start, end - start)));
    start = end + separator.size();
  }
  return pieces;
}

std::string join(const std::vector<std::string>& pieces, std::string_view separator) {
  std::string text;
  for (std::size_t i = 0; i < pieces.size(); ++i) {
    text.append(i == 0 ? "" : separator).append(pieces[i]);
  }
  return text;
}

std::string counted(std::int64_t count, std::string_view noun, std::string_view plural) {
  if (count == 1) {
    return fmt::format("1 {}", noun);
  }
  return plural.empty() ? fmt::format("{} {}s", count, noun) : fmt::format("{} {}", count, plural);
}

std::optional<double> parse_number(std::string_view text) {
  const std::vector<std::string> parts = split(text, "/");
  if (parts.empty() || parts.size() > 2) {
    return std::nullopt;
  }
  const auto numerator = parse_decimal(parts[0]);
  const auto denominator = parts.size() == 2 ? parse_decimal(parts[1]) : 1.0;
  if (!numerator || !denominator || !std::isfinite(*numerator / *denominator)) {
    return std::nullopt;
  }
  return *numerator / *denominator;
}

std::string canonical_name(std::string_view name) {
  std::string canonical = lowercase(trim(name));
  std::replace(canonical.begin(), canonical.end(), '_', '-');
  std::replace(canonical.begin(), canonical.end(), ' ', '-');
  return canonical;
}

const std::string& nearest_name(std::string_view name, const std::vector<std::string>& names) {
  const std::string wanted = canonical_name(name).substr(0, 100);
  // A name that was cut short is as near as one with a typo.
  const auto distance = [&](const std::string& other) {
    const bool cut_short = wanted.size() >= 3 && other.starts_with(wanted);
    const auto edits = static_cast<double>(edit_distance(wanted, other));
    return std::pair(cut_short ? std::min(edits, 1.5) : edits, edits);
  };
  return *std::min_element(names.begin(), names.end(),
                           [&](const auto& a, const auto& b) { return distance(a) < distance(b); });
}

std::size_t find_name(std::string_view name, const std::vector<std::string>& names,
                      std::string_view what) {
  const std::string wanted = canonical_name(name).substr(0, 100);
  const auto found = std::find(names.begin(), names.end(), wanted);
  if (found != names.end()) {
    return found - names.begin();
  }
  const std::string unknown = fmt::format("unknown {} '{}'.", what, printable(name.substr(0, 100)));
  if (names.empty()) {
    throw InputError(unknown + " There is none to set.");
  }
  const std::string& nearest = nearest_name(wanted, names);
  const bool close = edit_distance(wanted, nearest) <= (nearest.size() + 1) / 2;
  throw InputError(fmt::format("{}{} Valid: {}.", unknown,
                               close ? fmt::format(" Did you mean '{}'?", nearest) : "",
                               join(names, ", ")));
}

std::string printable(std::string_view text) {
  std::string safe;
  while (!text.empty()) {
    utf8proc_int32_t code = 0;
    const utf8proc_ssize_t size = utf8proc_iterate(
        reinterpret_cast<const utf8proc_uint8_t*>(text.data()), std::ssize(text), &code);
    const std::string_view bytes = text.substr(0, std::max<utf8proc_ssize_t>(size, 1));
    for (const char byte : bytes) {
      safe += size < 0 || is_control(code)
                  ? fmt::format("\\x{:02x}", static_cast<unsigned char>(byte))
                  : std::string(1, byte);
    }
    text.remove_prefix(bytes.size());
  }
  return safe;
}

std::string shell_word(const std::string& text) {
  const auto is_plain = [](char letter) {
    return std::isalnum(static_cast<unsigned char>(letter)) != 0 ||
           std::string_view("_-./,:=+").find(letter) != std::string_view::npos;
  };
  std::string quoted;
  for (const char letter : printable(text)) {
    quoted += letter == '\'' ? std::string("'\\''") : std::string(1, letter);
  }
  return std::ranges::all_of(text, is_plain) ? text : "'" + quoted + "'";
}

std::string percent(double share) { return fmt::format("{:.1f}%", 100 * share); }

}  // namespace r2b2
