// Tells the runtimes in this process that what is captured has changed. Others find out by looking.

export const captureNews = { count: 0 };

export function announceCaptures(): void {
  captureNews.count++;
}
