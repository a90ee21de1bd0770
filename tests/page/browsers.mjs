// Starts a browser that reaches no network.

import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";
import puppeteer from "puppeteer-core";

export const BROWSERS = ["chromium", "firefox"];

export function findProgram(...names) {
  for (const name of names) {
    for (const folder of process.env.PATH.split(delimiter)) {
      try {
        accessSync(join(folder, name), constants.X_OK);
        return join(folder, name);
      } catch {
        // It may be in the next folder.
      }
    }
  }
  throw new Error(`install ${names[0]}`);
}

function chromiumOptions(downloads) {
  return {
    browser: "chrome",
    executablePath: findProgram("chromium", "chromium-browser"),
    pipe: true,
    downloadBehavior: { policy: "allow", downloadPath: downloads },
    args: [
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-domain-reliability",
      "--disable-gpu",
      "--disable-quic",
      "--disable-sync",
      "--host-resolver-rules=MAP * ~NOTFOUND",
      "--no-proxy-server",
      "--lang=en-US",
      ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
    ],
  };
}

// Puppeteer's own profile already turns off updates, telemetry and Safe Browsing.
function firefoxOptions(downloads) {
  return {
    browser: "firefox",
    executablePath: findProgram("firefox-esr", "firefox"),
    extraPrefsFirefox: {
      "browser.download.alwaysOpenPanel": false,
      "browser.download.dir": downloads,
      "browser.download.folderList": 2,
      "browser.download.useDownloadDir": true,
      "browser.region.network.url": "",
      "datareporting.healthreport.uploadEnabled": false,
      "media.gmp-manager.updateEnabled": false,
      "network.captive-portal-service.enabled": false,
      "network.connectivity-service.enabled": false,
      "network.dns.disabled": true,
      "network.proxy.type": 0,
      "network.trr.mode": 5,
      "toolkit.telemetry.enabled": false,
    },
  };
}

/** Downloads land in the folder `downloads`. */
export function launch(name, downloads) {
  const options = name === "chromium" ? chromiumOptions(downloads) : firefoxOptions(downloads);
  return puppeteer.launch({
    headless: true,
    defaultViewport: { width: 1000, height: 900 },
    networkEnabled: false,
    ...options,
  });
}
