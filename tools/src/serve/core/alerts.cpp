#include "serve/core/alerts.hpp"

#include <fcntl.h>
#include <fmt/chrono.h>

#include <cmath>

#include "data/image/image_file.hpp"
#include "data/support/files.hpp"
#include "data/support/json.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace {

/// The least that a file takes.
constexpr std::uintmax_t kDiskBlock = 4096;

/// Text from a client, or null if empty. Truncated, or one request could fill the disk.
Json clients_text(const std::string& text) {
  constexpr std::size_t kLongest = 256;
  return text.empty() ? Json() : Json(text.substr(0, kLongest));
}

Json label_or_null(int label) { return label < 0 ? Json() : Json(label); }

struct ReasonWords {
  const char* name;
  const char* sentence;
};

ReasonWords words_for(AlertReason reason) {
  constexpr std::array<ReasonWords, 4> kWords = {
      {{"perturbed-query", "began with a query that looks perturbed"},
       {"search", "is suspicious: it looks like an attack"},
       {"label-conflict", "is suspicious: a changed copy of its picture gets another label"},
       {"long-search", "is still under attack"}}};
  return kWords.at(static_cast<int>(reason));
}

std::uintmax_t bytes_in(const std::filesystem::path& folder) {
  std::uintmax_t bytes = 0;
  for (const auto& entry : std::filesystem::directory_iterator(folder)) {
    std::error_code gone;
    const std::uintmax_t size = entry.file_size(gone);
    bytes += gone ? 0 : std::max(size, kDiskBlock);
  }
  return bytes;
}

/// Opened for each line, so that the file can be rotated.
void append_to(const std::filesystem::path& file, const std::string& text) {
  OpenFile(file, O_WRONLY | O_CREAT | O_APPEND).write(text);
}

}  // namespace

AlertLog::Request::Request(AlertLog& log, const Caller& caller, std::span<const Image> images)
    : log_(log), caller_(caller), images_(images) {
  const std::scoped_lock lock(log_.requests_mutex_);
  log_.requests_[std::this_thread::get_id()] = this;
}

AlertLog::Request::~Request() {
  const std::scoped_lock lock(log_.requests_mutex_);
  log_.requests_.erase(std::this_thread::get_id());
}

AlertLog::AlertLog(AlertOptions options, std::string model_name, bool shadow,
                   std::function<void(const std::string&)> log)
    : options_(std::move(options)),
      model_name_(std::move(model_name)),
      shadow_(shadow),
      log_(std::move(log)) {
  try {
    if (!options_.file.empty()) {
      std::filesystem::create_directories(std::filesystem::absolute(options_.file).parent_path());
      append_to(options_.file, "");
    }
    if (!options_.images.empty()) {
      std::filesystem::create_directories(options_.images);
      require_writable(options_.images / "query.png");
    }
  } catch (const std::system_error& error) {
    throw InputError(fmt::format("cannot write alerts: {}", error.what()));
  }
}

void AlertLog::write(const DefenderAlert& alert) {
  if (alert.severity < options_.threshold) {
    return;
  }
  std::unique_lock lock(requests_mutex_);
  const auto found = requests_.find(std::this_thread::get_id());
  const Request* request = found != requests_.end() ? found->second : nullptr;
  lock.unlock();

  const Caller caller = request != nullptr ? request->caller_ : Caller();
  const std::span<const Image> images =
      request != nullptr ? request->images_ : std::span<const Image>();
  const auto position = std::find(images.begin(), images.end(), alert.query);
  const std::tm now = fmt::gmtime(std::time(nullptr));
  const ReasonWords words = words_for(alert.reason);
  const std::string message = fmt::format("track {} {}", alert.track, words.sentence);
  const bool is_low = alert.severity == Severity::kLow;
  Json json = {{"time", fmt::format("{:%FT%TZ}", now)},
               {"event", is_low ? "perturbed_query" : "suspicious_track"},
               {"severity", kSeverityNames.at(static_cast<int>(alert.severity))},
               {"reason", words.name},
               {"message", message},
               {"model", model_name_},
               {"shadow", shadow_},
               {"track", alert.track},
               {"queries", alert.queries},
               {"request_id", clients_text(caller.request_id)},
               {"position", position != images.end() ? Json(position - images.begin()) : Json()},
               {"client", clients_text(caller.address)},
               {"forwarded_for", clients_text(caller.forwarded_for)},
               {"label", label_or_null(alert.label)},
               {"model_label", label_or_null(alert.model_label)},
               {"track_labels", alert.track_labels},
               {"locked_for", std::ceil(alert.locked_for)}};
  const std::scoped_lock writing(writing_);
  // Some innocent queries look perturbed, and their images must not fill the folder.
  if (!options_.images.empty() && !is_low) {
    json["images"] = keep_images(alert, fmt::format("{:%Y%m%dT%H%M%SZ}", now));
  }
  // As ASCII, so that no character of a client's can start a line or steer a terminal.
  const std::string line = json.dump(-1, ' ', true, Json::error_handler_t::replace);
  if (!options_.file.empty()) {
    try {
      append_to(options_.file, line + "\n");
      if (!is_low) {
        log_(message);
      }
      return;
    } catch (const std::system_error& error) {
      log_(fmt::format("warning: {}. The alert follows here.", error.what()));
    }
  }
  if (options_.print) {
    options_.print(line);
  }
}

std::map<std::string, std::string> AlertLog::keep_images(const DefenderAlert& alert,
                                                         const std::string& time) {
  std::map<std::string, std::string> paths;
  try {
    std::filesystem::create_directories(options_.images);
    // The folder is measured at most once a minute: it may be large, and an attacker can cause
    // alerts.
    if (const auto now = std::chrono::steady_clock::now(); now >= next_count_) {
      images_bytes_ = bytes_in(options_.images);
      next_count_ = now + std::chrono::minutes(1);
    }
    if (static_cast<double>(images_bytes_) >= options_.images_space * (1U << 20U)) {
      throw std::runtime_error(options_.images.string() + " has reached --alert-images-space");
    }
    for (const auto& [role, image] : {std::pair("query", &alert.query), {"first", &alert.first}}) {
      const std::filesystem::path path =
          options_.images /
          fmt::format("{}-track-{}-at-{}-{}.png", time, alert.track, alert.queries, role);
      const std::string png = encode_png(*image);
      write_file(path, png);
      images_bytes_ += std::max<std::uintmax_t>(png.size(), kDiskBlock);
      paths[role] = path.string();
    }
  } catch (const std::exception& error) {
    log_(fmt::format("warning: an alert's images are not kept: {}", error.what()));
  }
  return paths;
}

}  // namespace r2b2
