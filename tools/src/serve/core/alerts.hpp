#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <mutex>
#include <thread>

#include "defense/served_defender.hpp"
#include "serve/core/messages.hpp"

namespace r2b2 {

struct AlertOptions {
  /// Each alert is appended to it. If empty, `print` gets the line.
  std::filesystem::path file;
  /// If set, the images of each alert above low severity are written to this folder.
  std::filesystem::path images;
  /// MiB that the folder of images may hold.
  double images_space = 1024;
  std::function<void(const std::string& line)> print;
  /// Alerts of a lower severity are only counted.
  Severity threshold = Severity::kLow;
};

/// Writes a line of JSON for each of a defender's alerts, with the request that caused it. Safe
/// across threads.
class AlertLog {
 public:
  /// A defender knows nothing of requests, but alerts on the thread of its query. While this
  /// lives, that thread's alerts are about this request.
  class Request {
   public:
    Request(AlertLog& log, const Caller& caller, std::span<const Image> images);
    Request(const Request&) = delete;
    Request& operator=(const Request&) = delete;
    ~Request();

   private:
    friend AlertLog;

    AlertLog& log_;
    const Caller& caller_;
    std::span<const Image> images_;
  };

  /// Throws InputError if the file or the folder can't be written.
  AlertLog(AlertOptions options, std::string model_name, bool shadow,
           std::function<void(const std::string&)> log);

  /// A failure to write goes to the log, and never to the client.
  void write(const DefenderAlert& alert);

 private:
  /// Writes the alert's images, and returns their paths under "query" and "first". An image that
  /// can't be written is left out.
  std::map<std::string, std::string> keep_images(const DefenderAlert& alert,
                                                 const std::string& time);

  AlertOptions options_;
  std::string model_name_;
  bool shadow_;
  std::function<void(const std::string&)> log_;
  std::mutex requests_mutex_;
  std::map<std::thread::id, const Request*> requests_;
  /// Serializes writes, and guards `images_bytes_` and `next_count_`.
  std::mutex writing_;
  std::uintmax_t images_bytes_ = 0;
  std::chrono::steady_clock::time_point next_count_;
};

}  // namespace r2b2
